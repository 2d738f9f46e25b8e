"""pandas objects, put in one order by their labels before they are read as arrays."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .norm_value import ARRAYS, Norm

VARIABLES, INEQUALITIES, EQUALITIES = "variables", "inequalities", "equalities"
MEMBERS = "members"  # of a batch
LISTED = 6

# What each dimension of each argument counts. Along each of those axes, the first labels found set the order.
Layout: TypeAlias = Mapping[str, tuple[str, ...]]
LAYOUT: Layout = {
    "P": (VARIABLES, VARIABLES),
    "q": (VARIABLES,),
    "A": (INEQUALITIES, VARIABLES),
    "b": (INEQUALITIES,),
    "A_eq": (EQUALITIES, VARIABLES),
    "b_eq": (EQUALITIES,),
    "lb": (VARIABLES,),
    "ub": (VARIABLES,),
    "x0": (VARIABLES,),
    "center": (VARIABLES,),
    "norm_matrix": (VARIABLES, VARIABLES),
    "norm_map": ("rows of the norm", VARIABLES),
    "norm_offset": ("rows of the norm",),
    "b_lower": (INEQUALITIES,),
    "soft": (INEQUALITIES,),
    "soft_quadratic": (INEQUALITIES,),
}


class Order(NamedTuple):
    labels: Any  # a pandas Index
    carriers: tuple[str, ...]  # the arguments that have them


Orders: TypeAlias = dict[str, Order]
Labels: TypeAlias = dict[str, Any]  # for each axis that has any: a pandas Index, or a list


def labels_of(orders: Orders) -> Labels:
    return {axis: order.labels for axis, order in orders.items()}


def places_of(labels: Any, earlier: Any) -> Any:
    """For each label, its place among the earlier ones, or -1. None if they cannot be matched, or share no label."""
    if labels is None or earlier is None:
        return None
    known = {label: place for place, label in enumerate(earlier)}
    places = np.array([known.get(label, -1) for label in labels], int)
    is_unique = len(known) == len(earlier) and len(set(labels)) == len(labels)
    return places if is_unique and ((places >= 0).any() or len(labels) != len(earlier)) else None


def order_of(labels: Any, carriers: tuple[str, ...]) -> Order:
    import pandas  # which whoever has labels has

    return Order(pandas.Index(labels), carriers)


def without_carriers(order: Order, names: Collection[str]) -> Order:
    """For arguments that are now one number, and so no longer depend on the order."""
    return order._replace(carriers=tuple(name for name in order.carriers if name not in names))


def has_labels(*values: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if pandas is not None:
        kinds = pandas.Series, pandas.DataFrame
        for value in values:
            if value is not None and isinstance(value, kinds):
                return True
    return False


def have_labels(norms: Any) -> bool:
    return (
        "pandas" in sys.modules
        and isinstance(norms, list | tuple)
        and has_labels(
            *(part for norm in norms if isinstance(norm, Norm) for part in (norm.map, norm.offset, norm.matrix))
        )
    )


def parts_of_norms(norms: Any) -> tuple[dict[str, Any], Layout]:
    """Their arrays as arguments, named like "norms[0].map", and the layout of those."""
    parts, layout = {}, {}
    for place, norm in enumerate(norms if isinstance(norms, list | tuple) else ()):
        if isinstance(norm, Norm):
            rows = f"rows of norms[{place}]" if getattr(norm.map, "ndim", 0) >= 2 else VARIABLES
            for name, axes in zip(ARRAYS, ((rows, VARIABLES), (rows,), (VARIABLES, VARIABLES)), strict=True):
                if getattr(value := getattr(norm, name), "ndim", 0):
                    parts[f"norms[{place}].{name}"], layout[f"norms[{place}].{name}"] = value, axes
    return parts, layout


def layout_for(norm_map: Any, layout: Layout = LAYOUT) -> Layout:
    """With no map, the norm has a row for each variable."""
    return layout if norm_map is not None else {**layout, "norm_offset": (VARIABLES,)}


def _lone_labels(name: str, value: Any, axes: tuple[str, ...]) -> Orders:
    """A single label orders nothing, but it names its row."""
    pairs = zip(axes, value.axes, strict=True) if value.ndim == len(axes) else ()
    return {axis: Order(labels, (name,)) for axis, labels in pairs if len(labels) == 1}


def align(arguments: Mapping[str, Any], layout: Layout | None = None, orders: Orders | None = None) -> dict[str, Any]:
    """The arguments, with labelled ones reordered to agree. `orders` holds those known already, and gains the rest."""
    (of_norms, their_layout), orders = parts_of_norms(arguments.get("norms")), {} if orders is None else orders
    aligned = {**arguments, **of_norms}
    lone: Orders = {}
    for name, axes in {**(layout or layout_for(arguments.get("norm_map"))), **their_layout}.items():
        if has_labels(value := aligned.get(name)):
            for dimension, axis in _labelled_axes(value, axes):
                value = _follow(name, value, dimension, axis, orders)
            aligned[name], lone = value, _lone_labels(name, value, axes) | lone
    orders |= lone | orders
    moved = {name: part for name, given in of_norms.items() if (part := aligned.pop(name)) is not given}
    if moved:
        aligned["norms"] = [_with_parts(norm, f"norms[{k}].", moved) for k, norm in enumerate(arguments["norms"])]
    return aligned


def _with_parts(norm: Any, prefix: str, parts: dict[str, Any]) -> Any:
    own = {name: parts[prefix + name] for name in ARRAYS if prefix + name in parts}
    return replace(norm, **own) if own else norm


def carried_over(
    orders: Orders, changes: Mapping[str, Any], kept: Mapping[str, Any], layout: Layout, renewed: Collection[str]
) -> Orders:
    """The orders that still bind when some arguments change, and the `kept` arrays do not. `renewed` axes have none."""
    own: Orders = {}
    align(changes, layout, own)

    def binds(axis: str, order: Order) -> bool:
        if axis in renewed or (axis.startswith("rows of norms") and "norms" in changes):
            return False
        if axis not in own or not {name.partition("[")[0] for name in order.carriers} <= changes.keys():
            return True
        if set(own[axis].labels) != set(order.labels):  # all is renamed, as when a window of dates moves on
            return False
        return any(_tells_apart(kept[name], axes, axis) for name, axes in layout.items() if name in kept)

    return {axis: order for axis, order in orders.items() if binds(axis, order)}


def _tells_apart(array: Any, axes: tuple[str, ...], axis: str) -> bool:
    """Whether the order along an axis matters to an array. It does not to a row of ones."""
    if axis not in axes or 0 in array.shape:
        return False
    dimension = min(axes.index(axis), array.ndim - 1)
    return bool((array.max(axis=dimension) != array.min(axis=dimension)).sum())


def _labelled_axes(value: Any, axes: tuple[str, ...]) -> list[tuple[int, str]]:
    """Columns come first. A vector may lie either way, and where a matrix is expected it is a row or a diagonal."""
    long = [dimension for dimension in reversed(range(value.ndim)) if value.shape[dimension] > 1]
    if len(axes) == 1:
        return [(long[0], axes[0])] if len(long) == 1 else []
    return [(dimension, axes[dimension] if value.ndim == 2 else axes[1]) for dimension in long]


def _follow(name: str, value: Any, dimension: int, axis: str, orders: Orders) -> Any:
    labels = value.axes[dimension]
    order = orders.setdefault(axis, Order(labels, ()))
    if len(labels) != len(order.labels):
        if not (_is_numbering(labels) or _is_numbering(order.labels)) and set(labels) != set(order.labels):
            raise ValueError(_mismatch(name, labels, axis, order))
        return value  # whose shape will be refused
    if not labels.equals(order.labels):
        if labels.is_unique and order.labels.is_unique and set(labels) == set(order.labels):
            places = {label: place for place, label in enumerate(labels)}
            value = value.take([places[label] for label in order.labels], axis=dimension)
        elif _is_numbering(labels):
            return value
        elif _is_numbering(order.labels):
            order = Order(labels, ())
        else:
            raise ValueError(_mismatch(name, labels, axis, order))
    orders[axis] = order if name in order.carriers else order._replace(carriers=(*order.carriers, name))
    return value


def _is_numbering(labels: Any) -> bool:
    """0, 1, 2 and so on are what pandas gives to data that has no labels."""
    return labels.dtype.kind in "iu" and list(labels) == list(range(len(labels)))


def _mismatch(name: str, labels: Any, axis: str, order: Order) -> str:
    ours, theirs = set(labels), set(order.labels)
    other = next((carrier for carrier in order.carriers if carrier != name), "its columns")
    found = {
        f"not in {other}": [label for label in labels if label not in theirs],
        f"only in {other}": [label for label in order.labels if label not in ours],
        "repeated": [label for index in (labels, order.labels) for label in index[index.duplicated()]],
    }
    listed = [
        f"{where}: {list(dict.fromkeys(some))[:LISTED]}{' and more' * (len(set(some)) > LISTED)}"
        for where, some in found.items()
        if some
    ]
    return (
        f"{name} labels the {axis} differently from {other} ({'; '.join(listed)}). "
        f"To go by position, pass {name}.to_numpy()"
    )
