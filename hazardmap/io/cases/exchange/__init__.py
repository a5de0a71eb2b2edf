"""The formats in which utilities exchange grid models. The library powerio parses them."""
