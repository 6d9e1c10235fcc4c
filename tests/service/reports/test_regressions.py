"""What the reports say of a regression."""

from service.reports.words import figure
from tests.support.pages import done, fed, report_of
from tests.support.stations import network, readings, regression, textbook


def test_coefficients_are_tabulated_in_the_predictors_own_units(local):
    service, rows = local(), readings(60, range(1, 4))
    spec = network(60, regression("weather", 0.4), regression("own", 0.1, per_sensor=True))
    page = report_of(service, fed(service, spec, rows), sensor="s7")
    mean, sd, _ = textbook(60, rows, level=(1, 0.01), shared=(0.4, 0), own=(0.1, 0))
    wind, cloud_at_7 = 60, 62 + 2 * 7 + 1
    cells = (mean[wind], sd[wind], 2 * mean[wind], 5, 2)
    assert f"wind {' '.join(map(figure, cells))}" in page.text
    assert f"s7 cloud {figure(mean[cloud_at_7])} {figure(sd[cloud_at_7])}" in page.text
    assert "s8 cloud" not in page.text
    assert "weather: wind" in page.titles


def test_one_analysis_names_its_coefficients(local):
    service, rows = local(), [row | {"sensor": "x0"} for row in readings(1, range(6), silent=0)]
    body = {"forecast": [[0], [1], [3], [2]], "observations": rows, "method": {"kind": "etkf"}}
    body |= {"sensors": [{"kind": "direct", "variance": 1}], "bias": [regression("b", 1)]}
    url = done(service, "/v1/analyses", body)
    mean = service.client.get(url).json()["result"]["estimates"]["b"]["mean"]
    assert f"b cloud {figure(mean[1])}" in report_of(service, url).text
