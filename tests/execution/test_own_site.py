"""The dashboards that ttdist starts answer only their own pages."""

from browsing import socket_status

from ttdist.execution.clusters import Where, connect
from ttdist.execution.progress import Monitor


def test_the_dashboards_of_scheduler_and_workers_refuse_other_sites(monkeypatch):
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "*")
    with Monitor("watch", quiet=True) as monitor, connect(Where.of(1), monitor) as engine:
        scheduler = engine.client.scheduler_info()
        ports = [node["services"]["dashboard"] for node in (scheduler, *scheduler["workers"].values())]
        assert len(ports) == 2
        for port in ports:
            address = f"http://127.0.0.1:{port}/status/ws"
            assert socket_status(address) == 101
            # A tunnel may end at another port.
            assert socket_status(address, Host="localhost:9000", Origin="http://localhost:9000") == 101
            assert socket_status(address, Origin="http://other.invalid") == 403
            assert socket_status(address, Host="other.invalid", Origin="http://other.invalid") == 404
