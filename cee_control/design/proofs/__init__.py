"""Proofs that no controller does what the user asked."""
