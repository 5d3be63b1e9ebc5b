"""Send every host that IBM's client knows to the stand-in that the environment names."""

import os

VARIABLE = "IBM_STAND_IN_URL"


def redirect():
    from ibm_cloud_sdk_core import IAMTokenManager
    from qiskit_ibm_runtime.accounts import account
    from qiskit_ibm_runtime.api import auth, client_parameters

    def address(path=""):
        return lambda *_: os.environ[VARIABLE] + path

    account.get_iam_api_url = address()
    account.get_global_search_api_url = address()
    account.get_global_catalog_api_url = address("/catalog")
    client_parameters.default_runtime_url_resolver = address("/api/v1")
    auth.IAMTokenManager = lambda key, **_: IAMTokenManager(key, url=os.environ[VARIABLE])
