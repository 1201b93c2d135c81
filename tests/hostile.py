"""Column names and labels that Markdown, HTML, Plotly, Python or a spreadsheet would act on."""

import ivsurv_core as iv
from tests.trial import trial

TIME = "=1+1 **days** `t`"
EVENT = "![x](http://127.0.0.1:1/a.png)"
TREATMENT = "<b>drug</b> $x$ %{y}"
INSTRUMENT = "@SUM(1) :smile: [a](b) -> _c_"
COVARIATE = '-age </script><img src=x onerror=window.hacked=1> """ \'\\'
UNTREATED, TREATED = "+none <i>a</i>", "{=A1} :red[b]"
NAMES = (TIME, EVENT, TREATMENT, INSTRUMENT, COVARIATE)
ROLES = iv.Roles(TIME, EVENT, TREATMENT, [INSTRUMENT], [COVARIATE], reference=UNTREATED)


def frame():
    data = trial(500)
    data["treated"] = data["treated"].map({0: UNTREATED, 1: TREATED})
    return data.set_axis(NAMES, axis="columns")
