from lwshm import sync

context = sync.get_context()
lock = context.Lock()
hits = context.Value("q", 0)


def application(environ, start_response):
    with lock:
        hits.value += 1
        count = hits.value
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [b"%d" % count]
