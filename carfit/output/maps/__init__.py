"""Maps: an `Atlas` lays out the areas, each `Layer` colours them, and `draw` makes the pictures."""

from carfit.output.maps.atlas import Atlas
from carfit.output.maps.layers import layers_of
from carfit.output.maps.legend import Layer, Legend
from carfit.output.maps.scales import Scales, merge_scales, scales_of

__all__ = ["Atlas", "Layer", "Legend", "Scales", "layers_of", "merge_scales", "scales_of"]
