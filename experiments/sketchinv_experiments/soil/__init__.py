"""A conductivity meter above layered soil: the physics of `induction`, and mead2013's `examples`."""
