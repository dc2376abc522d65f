"""Converts a model to and from the attributes of a result or a pickle."""

from collections.abc import Mapping
from typing import Any

from hkfast.model import BASIC_FIELDS, VARIANTS, Model, rule_of, variants_of
from hkfast.model.kernel import Kernel
from hkfast.model.radicals import Radicals
from hkfast.model.rules import RULE_FIELDS

# Earlier releases would take such a file for the plain model.
FORMAT_OF_VARIANTS = 3
# They would take this one for a run in which everyone listens to everyone.
FORMAT_OF_NETWORKS = 4
# They would take a discrete-time rule for the SDE, and moving radicals for fixed ones.
FORMAT_OF_RULES = 5

# Each is stored twice: as a short label under its name, and in full under its name plus "_data".
_OBJECTS: dict[str, type[Kernel | Radicals]] = {"kernel": Kernel, "radicals": Radicals}

VARIANT_ATTRIBUTES = (
    *VARIANTS,
    *(f"{name}_data" for name in _OBJECTS),
    "own_radii",
    "swept_variants",
)


def attributes_of(model: Model) -> dict[str, Any]:
    """The model as numbers and text. Variants that are not in use are left out."""
    found = {name: getattr(model, name) for name in BASIC_FIELDS}
    found |= {k: value if k == "rule" else float(value) for k, value in rule_of(model).items()}
    for name, value in variants_of(model).items():
        found |= {name: str(value)} | (
            {f"{name}_data": value.to_text()} if name in _OBJECTS else {}
        )
    return found


def identifying_attributes(model: Model, stored: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that stored work must have to be of this model. None means absent.

    Kernels and radicals are compared by their data, since a function may have been renamed. Their
    labels are used only to describe a difference.
    """
    wanted = dict.fromkeys([*VARIANT_ATTRIBUTES, *RULE_FIELDS]) | attributes_of(model)
    for name in _OBJECTS:
        same = stored.get(f"{name}_data") == wanted[f"{name}_data"]
        if same or stored.get(name) != wanted[name]:
            del wanted[name if same else f"{name}_data"]
    return wanted


def variants_from(known: Mapping[Any, Any]) -> dict[str, Any]:
    """The stored variants, as keywords of `Model`."""
    found = {"normalization": known.get("normalization", "global")}
    for name, kind in _OBJECTS.items():
        label, text = str(known.get(name)), known.get(f"{name}_data")
        if not text and label != "None":
            raise ValueError(f"result has {name} = {label}, but lacks its {name}_data")
        try:
            found[name] = kind.from_text(text, label) if text else None
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise ValueError(f"the stored {name}_data is damaged: {error}") from error
    return found


def rule_from(known: Mapping[Any, Any]) -> dict[str, Any]:
    """The stored rule, as keywords of `Model`. It is empty for the SDE."""
    # In an older format, such names can only be keywords of a user's own function.
    if known.get("format", FORMAT_OF_RULES) < FORMAT_OF_RULES or known.get("rule", "sde") == "sde":
        return {}
    # An ensemble labels its values with text if one of them is None.
    numbers = {k: known.get(k) for k in RULE_FIELDS if k != "rule"}
    numbers = {k: float(v) for k, v in numbers.items() if v is not None and v not in ("None", 0)}
    if known["rule"] != "deffuant":
        numbers.pop("mu", None)
    return {"rule": known["rule"], **numbers}


def model_from(known: Mapping[Any, Any]) -> Model:
    if missing := [name for name in BASIC_FIELDS if name not in known]:
        raise ValueError(f"result lacks the model's attributes {', '.join(missing)}")
    basic = {name: known[name] for name in BASIC_FIELDS}
    return Model(**basic, **variants_from(known), **rule_from(known))


def describe_variants(known: Mapping[Any, Any]) -> str:
    """Describes the variants for a title or a summary. It is empty for the plain model."""
    labels = {
        name: known.get(name, plain) for name, plain in (VARIANTS | {"own_radii": None}).items()
    }
    shown = rule_from(known) | {
        name: label for name, label in labels.items() if label not in (None, "None", "global")
    }
    if known.get("network_digest") and isinstance(network := known.get("network"), str):
        shown["network"] = f"({network})"
    return ", ".join(f"{name.removeprefix('own_')} {label}" for name, label in shown.items())
