"""Inputs in parts that tasks read, on threads or on a cluster, and what joins and stores them."""
