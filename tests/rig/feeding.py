"""Hands a router its messages one by one, with no broker and no thread."""


def send(router, topic, payload, retained, now, wall):
    for route in router.routes_for(topic):
        router.take(route, [route.batch([payload], [now], [wall])], retained)
