"""From sets to a floor: their supports, the decodes of those, and the sum of the failures."""
