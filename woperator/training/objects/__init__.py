"""Learning instance segmentation: objects' depth layers as classes, and then how to split them."""
