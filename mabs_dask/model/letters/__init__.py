"""The search without a table of patterns: components are added and dropped within one fit."""
