"""Learning to number objects: their layers as classes, and then how to split them."""
