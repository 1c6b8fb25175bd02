"""An import of ArviZ that is safe when several processes make it at once.

On a day's first import, ArviZ 0.23 records the date through a temporary file of a fixed name. The
import fails if another process has just moved that file. The date has then been recorded, so a
second attempt succeeds.
"""

try:
    import arviz as az
except FileNotFoundError:
    import arviz as az

__all__ = ["az"]
