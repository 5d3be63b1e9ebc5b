from tests.support import isolation

isolation.install()
