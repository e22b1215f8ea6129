"""Finding where data jump, kink or are narrow, before any mesh has sampled them."""
