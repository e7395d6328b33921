"""What a placement costs. A scheme says how caches are filled and how a round is sent."""
