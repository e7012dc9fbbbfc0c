# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
#   polyeit:
#     needs: [paper]
# ---

# %% [markdown]
# # Was the paper reproduced?
#
# Each claim of the paper stands beside what the earlier stages found. A verdict is computed from
# those numbers, by the criterion in the second table. The paper's phantoms and tank data are not
# published, so our bodies have only the same circumferences.

# %% tags=["parameters"]
params = "paper"  # a settings file, or the name of a bundled one
out = ""  # the output folder; empty means results/<name>
overrides = []  # settings to change, each written as for --set

# %% tags=["shown"]
from polyeit_studies.claims import claims
from polyeit_studies.study import open_study, table

study = open_study(params, out, overrides)
rows = claims(
    study.findings("geometry", "collocation", "projection", "simulated", "tank", "beyond")
)

# %%
table({"Claim": r.claim, "The paper": r.paper, "Here": r.ours, "Verdict": r.verdict} for r in rows)
table(
    {"Claim": r.claim, "Criterion": r.criterion} for r in rows if not r.criterion.startswith("None")
)
study.record("reproduction", claims=[row._asdict() for row in rows])
