"""Robot teams that locate landmarks to a promised accuracy, and name their unreliable sensors."""

import pkgutil

# The generated messages exist only in the installed package, which a checkout on sys.path would hide.
__path__ = pkgutil.extend_path(__path__, __name__)
