"""The old name, until the runner uses the new one."""

from pipeline.engine.run.inventory_update import InventoryUpdate

Stocktaking = InventoryUpdate
