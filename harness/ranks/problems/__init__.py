"""From a problem's spec to its distributed matrices."""
