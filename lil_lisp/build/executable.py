"""A linked program together with the machine that it is for: all that is needed to run it."""

from lap.linked import Linked
from pdp11.models import Model
from pdp11.records import field, record


@record(frozen=True)
class Executable:
    name: str
    linked: Linked = field(repr=False)
    target: str
    model: Model = field(repr=False)
