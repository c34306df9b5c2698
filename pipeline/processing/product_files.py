"""A product that is too big to be a fact, kept as a JSON file in `package.work`."""

import json
from dataclasses import dataclass
from typing import Generic, TypeVar

from pipeline import Package
from pipeline.base import disk
from pipeline.engine.workflow.registry import registry
from pipeline.errors import Failure
from pipeline.message import Message
from pipeline.model.products import Product

Content = TypeVar("Content")


@dataclass(frozen=True)
class ProductFile(Generic[Content]):
    product: Product
    name: str
    """Packages in flight have the file under this name, so it never changes."""

    def write(self, package: Package, content: Content) -> None:
        disk.write_text(package.work / self.name, json.dumps(content))

    def read(self, package: Package) -> Content:
        """What was last written. If the file is not there, the step fails, and names the step that makes it."""
        try:
            content: Content = json.loads((package.work / self.name).read_bytes())
        except FileNotFoundError:
            maker = next(name for name, step in registry().steps.items() if self.product in step.makes)
            message = Message("product-missing", "The step {step} must run first.", step=maker)
            raise Failure("step-out-of-order", message) from None
        return content
