"""From a whole stream to its figures: rates, ratios, causes and counts. Nothing here formats or draws."""
