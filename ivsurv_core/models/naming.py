"""The user's own words for the outcome, the treatment and its levels. They change no number."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ivsurv_core.data.values import key_of, spelled
from ivsurv_core.errors import ModelError
from ivsurv_core.models.effect import Effect
from ivsurv_core.notes import named


@dataclass(frozen=True)
class Names:
    outcome: str = ""  # completes "the median ...", as "spell" does
    event: str = ""  # completes "the risk of ...", as "death" does
    treatment: str = ""
    levels: Mapping[Any, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        is_mapping = isinstance(self.levels, Mapping)
        words = [self.outcome, self.event, self.treatment]
        if not is_mapping or not all(isinstance(w, str) for w in [*words, *self.levels.values()]):
            raise ModelError(
                "Give each name as text, such as outcome='spell' or levels={1: 'training'}."
            )
        for name in ("outcome", "event", "treatment"):
            object.__setattr__(self, name, getattr(self, name).strip())
        levels = {
            level if isinstance(level, str) else spelled(key_of(level)): word.strip()
            for level, word in self.levels.items()
            if word.strip()
        }
        object.__setattr__(self, "levels", levels)

    def of_level(self, label: str) -> str:
        """Empty if the user gave it no name."""
        return next((v for k, v in self.levels.items() if key_of(k) == key_of(label)), "")

    def check_levels(self, effects: Iterable[Effect]) -> None:
        known = levels_in(effects)
        if unknown := [each for each in self.levels if key_of(each) not in map(key_of, known)]:
            offer = f"Choose from {named(known)}." if known else "It is a dose: name the treatment."
            raise ModelError(f"The treatment has no level {named(unknown)}. {offer}")


def levels_in(effects: Iterable[Effect]) -> list[str]:
    labels = (label for effect in effects for label in (effect.reference, effect.group))
    return list(dict.fromkeys(filter(None, labels)))
