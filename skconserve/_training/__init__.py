"""The ways to learn laws and fields, and to judge what was learned."""
