"""The webhooks that check Workflows and runs before the API server stores them."""
