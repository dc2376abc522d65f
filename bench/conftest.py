import suite


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small sizes and few rounds")


def pytest_generate_tests(metafunc):
    if "race" in metafunc.fixturenames:
        races = suite.races(metafunc.config.getoption("quick"))
        cases = [(race, name) for race in races for name in race.entries]
        metafunc.parametrize("race, name", cases, ids=[f"{r.title}: {name}" for r, name in cases])
