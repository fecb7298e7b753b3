from hypothesis import settings

from harness.launching.environment import prepare_environment

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
prepare_environment()
