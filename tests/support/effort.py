"""How hard the property-based tests try: the quick tests draw a fifth of the examples that --all does."""

from hypothesis import settings


def examples(with_all):
    """Settings for a test that draws so many examples with --all."""
    return settings(max_examples=max(2, with_all * settings().max_examples // 100))
