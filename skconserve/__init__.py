from ._estimators.discoverer import ConservationLawDiscoverer
__version__ = "0.1.0"
