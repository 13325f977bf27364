"""From stored runs to cubes, tensors, curves and routes."""
