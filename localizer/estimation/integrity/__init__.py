"""The radius, the rule for `located`, and the reasons against it."""
