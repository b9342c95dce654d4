"""Describes the public interface as plain data, and says where today's breaks a released one."""

import inspect

import numpy as np
from terrain import hills


def of_algorithms(provider):
    return {
        algorithm.id(): {
            "parameters": {each.name(): _of_parameter(each) for each in algorithm.parameterDefinitions()},
            "outputs": {each.name(): each.type() for each in algorithm.outputDefinitions()},
        }
        for algorithm in provider.algorithms()
    }


def _of_parameter(parameter):
    default = parameter.defaultValue()
    entry = {
        "type": parameter.type(),
        "default": default if isinstance(default, (int, float, str, list)) else None,
        "optional": bool(parameter.flags() & type(parameter).Flag.FlagOptional),
    }
    if parameter.type() == "enum":
        entry.update(options=parameter.options(), multiple=parameter.allowMultiple())
    if parameter.type() == "number":
        whole = parameter.dataType() == type(parameter).Type.Integer
        entry.update(whole=whole, minimum=parameter.minimum(), maximum=parameter.maximum())
    return entry


def algorithm_breaks(released, today):
    breaks = [f"{name} is gone" for name in released.keys() - today.keys()]
    for name in released.keys() & today.keys():
        old, new = released[name], today[name]
        breaks += [f"{name} output {key}" for key, kind in old["outputs"].items() if new["outputs"].get(key) != kind]
        for key, was in old["parameters"].items():
            now = new["parameters"].get(key, {})
            breaks += [f"{name} {key} {part}" for part in was if part not in now or not _kept(part, was, now)]
        for key in new["parameters"].keys() - old["parameters"].keys():
            if not new["parameters"][key]["optional"] and new["parameters"][key]["default"] is None:
                breaks.append(f"{name} needs the new {key}")
    return sorted(breaks)


def _kept(part, was, now):
    """A range may widen, a list of options may grow at its end, and what was required may become optional."""
    if part == "options":
        return now[part][: len(was[part])] == was[part]
    if part == "minimum":
        return now[part] <= was[part]
    if part in ("maximum", "optional"):
        return now[part] >= was[part]
    return now[part] == was[part]


def _examples(core):
    """What each public name returns."""
    z = hills(40, 48)
    dem = core.Dem.from_array(z, 10)
    points = core.Points(*np.random.default_rng(0).random((3, 40)))
    trend, chebyshev, kriging = core.fit_trend(dem, core.Polynomial(2)), core.fit_chebyshev(dem), core.krige(points)
    z[20, 20] = np.nan
    return {
        "VARIABLES[0]": core.VARIABLES[0],
        "Dem()": dem,
        "Grid()": dem.grid,
        "Points()": points,
        "Planar()": core.Planar(),
        "Geographic()": core.Geographic(),
        "Polynomial()": core.Polynomial(),
        "Fourier()": core.Fourier(),
        "MovingWindow()": core.MovingWindow(dem),
        "PatchSurface()": core.PatchSurface(dem),
        "Tiles()": core.Tiles(dem),
        "SurfaceModel()": core.SurfaceModel(trend.series, np.array([[0, 0], [1, 0], [0, 1]])),
        "advise_spacing()": core.advise_spacing(dem),
        "spacing_from_law()": core.spacing_from_law(1, 1, 1),
        "classify_terrain()": core.classify_terrain(core.Tiles(dem), core.Polynomial(2), 2),
        "fill_voids()": core.fill_voids(core.Dem.from_array(z)),
        "find_blunders()": core.find_blunders(dem),
        "fit_chebyshev()": chebyshev,
        "fit_chebyshev().surface()": chebyshev.surface(),
        "fit_trend()": trend,
        "fit_trend().surface()": trend.surface(),
        "fit_trend().coefficients()[0]": trend.coefficients()[0],
        "krige()": kriging,
        "krige().surface()": kriging.surface(),
        "measure_spectrum()": core.measure_spectrum(core.Dem.from_array(hills(40, 48) + 9 * np.sin(np.arange(48)))),
        "measure_variogram()": core.measure_variogram(dem),
        "surface_layers()": core.surface_layers(trend.surface(), dem),
    }


def of_core(core):
    """By path: a signature for what can be called, the fields of a tuple, and None for any other attribute."""
    found = {name: _signature(getattr(core, name)) for name in core.__all__}
    found["VARIABLES"] = [variable.key for variable in core.VARIABLES]
    examples = _examples(core)
    described = tuple(type(value) for value in examples.values())

    def describe(path, value):
        found[path] = list(value._fields) if isinstance(value, tuple) else None
        for name in dir(value):
            if name.startswith("_") or (isinstance(value, tuple) and name not in vars(type(value))):
                continue
            member, where = getattr(value, name), f"{path}.{name}"
            found[where] = _signature(member) if inspect.ismethod(member) else None
            if isinstance(member, list) and member:
                member, where = member[0], f"{where}[0]"
            ours = type(member).__module__.startswith(core.__name__)
            if ours and type(member) not in described and where.count(".") <= 1:
                describe(where, member)

    for path, value in examples.items():
        describe(path, value)
    return found


def _signature(function):
    """Such as ["dem", "window=3", "*sigma=nan"], where a star marks what must be given by name."""
    if not callable(function) or (isinstance(function, type) and issubclass(function, Exception)):
        return None
    parts = []
    for parameter in inspect.signature(function).parameters.values():
        default = getattr(parameter.default, "__name__", None) or repr(parameter.default)
        star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
        parts.append(f"{star}{parameter.name}" + ("" if parameter.default is parameter.empty else f"={default}"))
    return parts


def core_breaks(released, today):
    return sorted(path for path, was in released.items() if path not in today or not _callable_as(was, today, path))


def _callable_as(was, today, path):
    now = today[path]
    if was is None or now is None:
        return was is None
    if path == "VARIABLES":
        return now[: len(was)] == was
    by_place = [part for part in was if not part.startswith("*")]
    added = set(now) - set(was)
    return now[: len(by_place)] == by_place and set(was) <= set(now) and all("=" in part for part in added)
