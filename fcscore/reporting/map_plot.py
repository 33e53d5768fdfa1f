"""A result by latitude and longitude, or by station, as maps."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.arrays import Array
from fcscore.reporting.canvas import canvas, short_label
from fcscore.reporting.chart_data import require_plottable
from fcscore.reporting.page_data import ScoreMap
from fcscore.reporting.palette import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_MAPS = 24
_NO_VALUE = "#e4e4e4"


class _Panel(NamedTuple):
    """One map of a figure. Panels with the same `scale`, which labels the colours, share them."""

    scale: str
    title: str
    rows: Array  # of the result table
    values: Array
    significant: Array | None


def plot_scores(
    table: pa.Table,
    scores: Sequence[str],
    panel_columns: Sequence[str],
    lat: Array,
    lon: Array,
    path: str | os.PathLike[str],
) -> None:
    """A map for each score and each value of the columns in `panel_columns`."""
    # A column with one value tells no maps apart, but a lone map still needs a title.
    title_columns = [
        name for name in panel_columns if len(table[name].unique()) > 1
    ] or panel_columns[:1]
    panels = [
        _Panel(score, short_label(*titles), rows, _floats(table[score])[rows], significant=None)
        for score in scores
        for titles, rows in _groups(table, title_columns).items()
    ]
    _draw_panels(panels, lat, lon, path, "Lower is better.")


def plot_differences(
    table: pa.Table,
    panel_columns: Sequence[str],
    lat: Array,
    lon: Array,
    path: str | os.PathLike[str],
) -> None:
    """A map for each score, pair of models and value of the columns in `panel_columns`."""
    diff = _floats(table["diff"])
    significant = pc.not_equal(table["better"], "").fill_null(False).to_numpy()
    groups = _groups(table, ["score", "model_a", "model_b", *panel_columns])
    panels = []
    for (score, a, b, *rest), rows in groups.items():
        title = ", ".join([f"{short_label(a)} \N{MINUS SIGN} {short_label(b)}", *rest])
        panels.append(_Panel(f"difference in {score}", title, rows, diff[rows], significant[rows]))
    note = "Blue: the first model is better. Black dots: significant after adjustment."
    _draw_panels(panels, lat, lon, path, note)


def render_map_images(maps: Sequence[ScoreMap], scale: str) -> Iterator[bytes]:
    """A small PNG of each map, all in one frame and on one scale of colours."""
    lat, lon, values = (
        np.concatenate([getattr(score_map, name) for score_map in maps])
        for name in ("lat", "lon", "values")
    )
    lon, colours = (
        _continuous_longitudes(lon),
        _colours(values, signed=maps[0].significant is not None),
    )
    (aspect, height_per_width), extend, width = _proportions(lat, lon), colours.pop("extend"), 3.0
    lons = np.split(lon, np.cumsum([len(score_map.lon) for score_map in maps])[:-1])
    for score_map, map_lon in zip(maps, lons, strict=True):
        picture = io.BytesIO()
        with canvas(picture, width + 0.6, width * height_per_width + 0.9) as figure:
            axes = figure.subplots()
            values, significant = score_map.values, score_map.significant
            drawn = _draw_map(
                axes, score_map.lat, map_lon, values, significant, colours, width / 1.6
            )
            axes.update_datalim([(lon.min(), lat.min()), (lon.max(), lat.max())])
            axes.autoscale_view()
            axes.set_aspect(aspect)
            axes.locator_params(nbins=4)
            figure.colorbar(drawn, label=scale, extend=extend, location="bottom", aspect=30)
        yield picture.getvalue()


def _proportions(lat: Array, lon: Array) -> tuple[float, float]:
    """The drawn length of a degree of latitude over one of longitude, and height over width."""
    south, north = np.nanmin(lat), np.nanmax(lat)
    stretch = 1 / max(0.3, np.cos(np.radians((south + north) / 2)))
    shape = stretch * (north - south + 1) / (np.nanmax(lon) - np.nanmin(lon) + 1)
    return stretch, np.clip(shape, 0.3, 1.3)


def _floats(column: pa.ChunkedArray) -> Array:
    return column.cast(pa.float64()).to_numpy()


def _groups(table: pa.Table, names: Sequence[str]) -> Mapping[tuple[str, ...], Array]:
    """The row numbers of each combination of these columns, by its titles."""
    numbered = table.select(names).append_column(" row", pa.array(np.arange(table.num_rows)))
    groups = numbered.group_by(names, use_threads=False).aggregate([(" row", "list")])
    require_plottable(groups.num_rows, MAX_MAPS, "maps")

    def title(name: str, value: Any) -> str:
        plain = name in ("score", "model", "model_a", "model_b")
        return str(value) if plain else f"{name} {short_label(value)}"

    in_order = sorted(groups.to_pylist(), key=lambda group: group[" row_list"][0])
    return {tuple(title(n, row[n]) for n in names): np.array(row[" row_list"]) for row in in_order}


def _continuous_longitudes(lon: Array) -> Array:
    """Longitudes that run on from the widest gap, so that no region is cut in two."""
    circle = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    # With no wide gap the places circle the globe, and the map runs from -180 to 180.
    if gaps.max() < max(30, 1.5 * np.median(gaps)) and len(circle) > 2:
        return (lon + 180) % 360 - 180
    west = (circle[(np.argmax(gaps) + 1) % len(circle)] + 180) % 360 - 180
    return np.round((lon - west + 1e-6) % 360 + west - 1e-6, 8)


def _draw_panels(
    panels: list[_Panel], lat: Array, lon: Array, path: str | os.PathLike[str], note: str
) -> None:
    """Save a figure of maps, with a bar of colours for each scale and a note below."""
    require_plottable(len(panels), MAX_MAPS, "maps")
    lon = _continuous_longitudes(lon)
    aspect, height_per_width = _proportions(lat, lon)
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows, width = -(-len(panels) // columns), 6.5 if columns == 1 else 4.2
    with canvas(
        path, columns * width + 1.2, rows * (width * height_per_width + 0.45) + 0.5
    ) as figure:
        all_axes = figure.subplots(rows, columns, squeeze=False).ravel()
        for spare in all_axes[len(panels) :]:
            spare.set_axis_off()
        for scale in dict.fromkeys(panel.scale for panel in panels):
            same_scale = {a: p for a, p in zip(all_axes, panels, strict=False) if p.scale == scale}
            signed = any(panel.significant is not None for panel in same_scale.values())
            colours = _colours(
                np.concatenate([panel.values for panel in same_scale.values()]), signed
            )
            extend = colours.pop("extend")
            for axes, (_, title, table_rows, values, significant) in same_scale.items():
                drawn = _draw_map(
                    axes, lat[table_rows], lon[table_rows], values, significant, colours, width
                )
                axes.set_title(title, loc="left")
                axes.set_aspect(aspect)
            figure.colorbar(drawn, ax=list(same_scale), label=scale, shrink=0.8, extend=extend)
        figure.supxlabel(note, fontsize=8, color=GREY)


def _colours(values: Array, signed: bool) -> dict[str, Any]:
    """Matplotlib's settings for a scale of colours, which is centred on 0 if `signed`.

    It spans nearly all the values, so that a few points do not wash out the rest.
    """
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(known, [0.01, 0.99] if len(known) > 200 else [0, 1])
    if signed:
        high = max(-low, high) or 1.0
        low = -high
    beyond = int(known.min() < low) + 2 * int(known.max() > high)
    extend = ("neither", "min", "max", "both")[beyond]
    return {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high, "extend": extend}


def _draw_map(
    axes: Axes,
    lat: Array,
    lon: Array,
    values: Array,
    significant: Array | None,
    colours: dict[str, Any],
    width: float,
) -> Any:
    """Draw values as a field if their places form a grid, and else as dots. Returns the artist."""
    (rows, row), (columns, column) = (np.unique(axis, return_inverse=True) for axis in (lat, lon))
    dot_area = float(np.clip((60 * width) ** 2 / len(lat), 0.3, 45))
    # Scattered places have a row and a column each, and so fill few of the cells.
    gridded = len(rows) * len(columns) <= min(10 * len(lat), len(lat) ** 2 / 4)
    drawn: Any
    if gridded and min(len(rows), len(columns)) > 1 and np.isfinite(lat + lon).all():
        (y, row), (x, column) = _filled_in(rows, row), _filled_in(columns, column)
        field = np.full((len(y), len(x)), np.nan)
        field[row, column] = values
        drawn = axes.pcolormesh(x, y, field, shading="nearest", rasterized=True, **colours)
    else:
        edges: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.3 * (dot_area > 10)}
        drawn = axes.scatter(
            lon, lat, dot_area, values, rasterized=dot_area < 10, **edges, **colours
        )
    if significant is not None:
        x, y = lon[significant], lat[significant]
        axes.scatter(x, y, min(dot_area / 10, 4), "black", linewidths=0, rasterized=dot_area < 10)
    axes.set_facecolor(_NO_VALUE)
    axes.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
    axes.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN") if abs(y) <= 90 else "")
    axes.locator_params(nbins=6, steps=[1, 2, 3, 5, 6, 10])
    return drawn


def _filled_in(axis: Array, at: Array) -> tuple[Array, Array]:
    """An evenly spaced axis with its gaps filled in, and each place's new index on it.

    Without the empty rows, their neighbours would spread over them.
    """
    gaps = np.diff(axis)
    steps = np.round(gaps / gaps.min()).astype(int)
    places = np.concatenate([[0], np.cumsum(steps)])
    # An axis that would be too long, or is not evenly spaced, stays as it is.
    if places[-1] > 5000 or np.abs(gaps / gaps.min() - steps).max() > 0.1:
        return axis, at
    return np.interp(np.arange(places[-1] + 1), places, axis), places[at]


def _degrees(value: float, sides: str) -> str:
    """A tick label such as 30°N. `sides` has the letters of negative and of positive values."""
    # 0° and 180° are on neither side.
    side = sides[int(value > 0)] if round(value, 6) % 180 else ""
    return f"{abs(value):.6g}°{side}"
