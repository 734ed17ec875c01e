"""What the tests share: inputs, and answers found by other methods than the product's."""
