"""Is `trusted_k` honest? Seeded problems past their caustics, each beside a far finer run."""
