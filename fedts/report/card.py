"""A model as a notebook shows it."""

from html import escape

from fedts.inference.fitted import Fitted

_NOTES = 8


def card(title: str, fitted: Fitted | None) -> str:
    """Return HTML that says what a model holds, what it chose, and how well it did."""
    rows, notes = {"State": "Not fitted yet"}, list[str]()
    if fitted:
        spec, notes = fitted.spec, fitted.notes
        covariates = (*spec.past_names, *spec.future_names, *spec.static_names)
        held = f"{len(fitted.jobs()):,} series at {len(fitted.clients):,} clients"
        rows = {
            "Holds": held if fitted.clients else "Shared weights only; give predict a table",
            "Data": spec.timeline.describe(),
            "Model": f"{spec.name}, {fitted.shared.size:,} weights. {spec.describe()}",
            "Covariates": ", ".join(covariates) or "none",
            "Training": f"{spec.settings.mode}, {len(fitted.log):,} rounds or epochs logged",
            "Fallbacks": f"{len(fitted.remarks()):,} series",
        }
    cells = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for name, text in rows.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes[-_NOTES:])
    return f"<div><code>{escape(title)}</code><table>{cells}</table><ul>{items}</ul></div>"
