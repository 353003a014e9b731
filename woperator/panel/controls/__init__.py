"""The Qt parts that the panel is made of."""
