"""The notes of `NonparametricIV`."""

from collections.abc import Iterator, Sequence

import numpy as np

from ivsurv_core.data.sample import Sample
from ivsurv_core.inference.draws import Draws
from ivsurv_core.models.discrete.cells import Cells, coarse_time_notes, thin_cell_notes
from ivsurv_core.models.nonparametric.identification import Range
from ivsurv_core.notes import Note, Topic, counted, info, listed, named, number, quoted, warning

FEW_EVENTS = 20


def remarks(
    sample: Sample, cells: Cells, ranges: Sequence[Range], cause: int, quantiles: Draws
) -> list[Note]:
    notes = [
        *thin_cell_notes(cells),
        *coarse_time_notes(sample, cells),
        *_range_notes(sample, cells, ranges[cause], cause),
        *_replicate_notes(ranges[cause], quantiles),
    ]
    if cause:
        notes.append(
            warning(
                f"These effects on {quoted(sample.cause_labels[cause])} need rank invariance for "
                "that cause: whoever would be first to leave by it untreated would also be first "
                "treated. That seldom holds for two causes at once, since a treatment that changes "
                f"who has {quoted(sample.cause_labels[0])} changes who is left. Where it fails "
                "they are biased. Complier distributions, with this cause as the event, do "
                "without it.",
                Topic.OTHER_CAUSE,
            )
        )
    if sample.has_competing_causes:
        lost = [
            label for label, each in zip(sample.cause_labels, ranges, strict=True) if not each.end
        ]
        gap = (
            f" Nothing is identified for {named(lost)}: merge it with another cause."
            if lost
            else ""
        )
        notes.append(
            info(
                "The cause-specific hazard needs the incidence of every cause, so it assumes rank "
                f"invariance for each, and ends where the first of them does.{gap}"
            )
        )
    return notes


def _range_notes(sample: Sample, cells: Cells, span: Range, cause: int) -> Iterator[Note]:
    event = "the event"
    if sample.has_competing_causes:
        event = f"{quoted(sample.roles.event)} = {sample.cause_labels[cause]}"
    counts = cells.totals((sample.cause == cause + 1).astype(float)).sum(axis=0).astype(int)
    few = listed(
        f"{counted(int(count), 'event')} under {cells.level_name(level)}"
        for level, count in enumerate(counts)
        if count < FEW_EVENTS
    )
    if not counts.all():
        yield warning(
            f"The effect on {event} is not identified: there are {few}. Merge this cause with "
            "another, or merge treatment levels.",
            Topic.NOT_IDENTIFIED,
        )
        return
    if few:
        yield warning(
            f"For {event} there are only {few}, so its curves and intervals are rough.",
            Topic.FEW_EVENTS,
        )

    level = cells.level_name(span.limited_by)
    why = {
        "censoring": f"Censoring ends the range: follow-up runs out under {level}.",
        "competing causes": (
            f"Competing causes end the range: under {level}, nearly everyone else has left by "
            "another cause."
        ),
        "the longest spell": f"The range ends with the longest spells seen under {level}.",
        "the instrument": (
            f"There {quoted(cells.instrument.name)} stops telling the treatment levels apart: few "
            "of those whose treatment it changes are still without the event."
        ),
    }[span.reason]
    yield info(
        f"Effects on {event} are identified up to a cumulative incidence of "
        f"{number(100 * span.end)}%. {why} Beyond it there are only bounds."
    )
    if len(beyond := span.tabulated[span.tabulated > span.end]):
        yield warning(
            f"Not identified: the effect at {counted(len(beyond), 'quantile')} that you asked for "
            f"({listed(f'{rank:g}' for rank in beyond)}). Choose some up to {number(span.end)}.",
            Topic.OUT_OF_RANGE,
        )


def _replicate_notes(span: Range, quantiles: Draws) -> Iterator[Note]:
    inside = quantiles.replicates[:, :, span.ranks <= span.end]
    count, short = len(inside), int((~np.isfinite(inside)).any(axis=(1, 2)).sum())
    if short:
        yield info(
            f"In {short:,} of {count:,} bootstrap replicates the identified range ended sooner "
            "than in the data. They count as lying outside the intervals near its end, which are "
            "open-ended or withheld where such replicates are many."
        )
