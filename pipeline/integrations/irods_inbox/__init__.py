"""The iRODS inbox: taking deposits from it, telling the agency how they fare, and clearing them away."""
