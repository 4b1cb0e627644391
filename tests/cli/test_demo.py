def test_the_demo_shows_adaptive_sampling_ahead(cli):
    lines = cli("demo --budget 50").stdout.splitlines()
    adaptive, one_shot = (float(line.split()[-1]) for line in lines[1:3])
    assert 0 < adaptive < one_shot
