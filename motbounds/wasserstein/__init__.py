"""Wasserstein distances in any dimension, and generators trained to minimise one."""
