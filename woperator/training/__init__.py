"""The learner behind `train`: a cascade of stages, each a sum of many small boosted tables."""
