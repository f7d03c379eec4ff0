"""Running models: designs, the samplers that spend a budget on them, and when to stop."""
