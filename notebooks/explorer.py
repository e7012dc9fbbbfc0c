# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Explorer
#
# Run all cells, then squeeze the body. A fit that takes it for a disk loses the inclusion. One that
# also looks for the outline and the electrodes, from the same simulated readings, keeps it. Red
# conducts better than the background and blue worse. The false colours of the disk run past both
# ends of the scale.
#
# To answer quickly, both use coarse cells and skip the fine-mesh corrections, and the readings
# come from a mesh no finer than theirs. The numbered notebooks take no such short cuts.

# %%
import io
from html import escape

import ipywidgets as widgets
import numpy as np
from matplotlib.figure import Figure

import polyeit

SETTINGS = {
    "boundary.radius": [12, 18],
    "boundary.splines": 8,
    "electrodes.belt": True,  # a squeezed wall keeps the distances between them
    "conductivity.rings": 8,
    "prior.focus": False,
    "fit.corrections": 0,
    "fit.probes": 0,
}
free = polyeit.Reconstructor(overrides=SETTINGS)
disk = polyeit.Reconstructor(overrides=SETTINGS | {"prior.shape": 0, "prior.electrodes": 0})


def experiment(squeeze, shift, contact, x0, y0, noise):
    turn = np.linspace(0, 2 * np.pi, 100)
    data = polyeit.simulate(
        lambda x, y: 0.3 + 0.5 * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 18),
        overrides=SETTINGS,
        outline=15 * np.c_[(1 + squeeze / 100) * np.cos(turn), (1 - squeeze / 100) * np.sin(turn)],
        shifts={5: shift},
        contacts={11: contact},
        noise=noise / 100,
        mesh="paper",
    )
    return {"The truth": data.truth, "polyeit": free(data), "Assuming a disk": disk(data)}


# %%
picture = widgets.Image(layout={"width": "100%", "max_width": "900px"})
doubts = widgets.HTML(layout={"max_width": "900px"})


def redraw(_=None):
    images = experiment(**{name: slider.value for name, slider in sliders.items()})
    figure = Figure(figsize=(9, 3))
    axes = figure.subplots(1, 3, gridspec_kw={"left": 0, "right": 1.05, "bottom": 0, "wspace": 0})
    polyeit.plot(images, ax=axes, limits=(0.11, 0.8))
    for ax in axes:
        ax.set_axis_off()
    png = io.BytesIO()
    figure.savefig(png, dpi=100, pil_kwargs={"compress_level": 1})
    picture.value = png.getvalue()
    doubts.value = "".join(
        f"<p><b>{name}:</b> {escape(text)}</p>"
        for name, image in images.items()
        for text in image.attrs.get("warnings", ())
    )


def slider(description, value, low, high, step):
    made = widgets.FloatSlider(value, min=low, max=high, step=step, description=description)
    made.continuous_update, made.style.description_width, made.layout.width = False, "11em", "auto"
    made.observe(redraw, "value")
    return made


sliders = {
    "squeeze": slider("Squeeze (%)", 8, -15, 15, 1),
    "x0": slider("Inclusion, x (cm)", 6, -9, 9, 0.5),
    "shift": slider("Move electrode 5 (cm)", 0, -1.5, 1.5, 0.1),
    "y0": slider("Inclusion, y (cm)", 4, -9, 9, 0.5),
    "contact": slider("Contact 11 (kΩ·cm²)", 0.2, 0.1, 2, 0.1),
    "noise": slider("Noise (% of the range)", 0.05, 0.01, 0.5, 0.01),
}
redraw()
columns = "repeat(auto-fit, minmax(min(26em, 100%), 1fr))"  # two if they fit, or else one
controls = widgets.GridBox(
    [*sliders.values()], layout={"grid_template_columns": columns, "max_width": "900px"}
)
widgets.VBox([controls, picture, doubts])
