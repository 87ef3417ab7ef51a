"""Restoring a large input in tiles, each by the ordinary run, under the plan of a sample.

whole → sample → shared plan → tiling → each tile's run → store → maps and result
"""
