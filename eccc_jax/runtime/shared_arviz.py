"""ArviZ, which several processes may import at once.

On a day's first import, ArviZ 0.23 notes the date through a temporary file of a fixed name. A
process may find that another has just moved that file. The date is then noted, so it tries again.
"""

try:
    import arviz as az
except FileNotFoundError:
    import arviz as az

__all__ = ["az"]
