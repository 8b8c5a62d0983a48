"""What runs in a sample is written with these: `@kernel`, `Struct`, and small linear algebra."""
