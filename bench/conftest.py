import suite


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small sizes and few rounds")


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        benchmarks = suite.benchmarks(metafunc.config.getoption("quick"))
        cases = [(case, name) for case in benchmarks for name in case.entries]
        metafunc.parametrize("case, name", cases, ids=[f"{r.title}: {name}" for r, name in cases])
