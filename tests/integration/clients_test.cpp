// Real tools, libraries and job queues, each with its default options. Most are in tests/clients.
#include <string>

#include "client_packages.hpp"

namespace cairn::test {
namespace {

struct Applications {
  Command script(std::string_view interpreter, const std::string& file) const {
    return command(interpreter, source_path("tests/clients/" + file), server.port());
  }

  std::string tool(const Command& words, const std::string& input = "") const {
    const Command options(words.begin() + 1, words.end());
    const Finished finished =
        run(command(words[0], "-p", server.port(), options), {.input = input});
    INFO(finished.output);
    CHECK(finished.exit_code == 0);
    return finished.output;
  }

  ServerProcess server{"--threads", "4", "--loadmodule", "examples.so"};
};

}  // namespace

TEST_CASE_METHOD(Applications, "redis-cli loads, scans and measures keys") {
  std::string requests;
  for (int i = 0; i < 1000; ++i) requests += encode(command("SET", "key:" + std::to_string(i), i));
  requests += encode({"RPUSH", "long", "a", "b", "c"}) + encode({"HSET", "h", "f", "v"});
  CHECK_THAT(tool({"redis-cli", "--pipe"}, requests), Contains("errors: 0, replies: 1002"));
  CHECK(std::ranges::count(tool({"redis-cli", "--scan", "--pattern", "key:*"}), '\n') == 1000);
  CHECK_THAT(tool({"redis-cli", "--bigkeys"}), Contains(R"(found '"long"' has 3 items)"));
  CHECK(tool({"redis-cli", "-3", "--no-raw", "HGETALL", "h"}) == "1# \"f\" => \"v\"\n");
  CHECK_THAT(tool({"redis-cli"}, "TXN BEGIN\nTRANSFER key:9 x 4\nTXN COMMIT\nGET x\n"),
             Equals("1\n5\nOK\n4\n"));
}

TEST_CASE_METHOD(Applications, "redis-benchmark runs its whole suite") {
  const std::string output = tool({"redis-benchmark", "-n", "300", "-c", "5", "-P", "3", "--csv"});
  CHECK_THAT(output, Contains("\"ZPOPMIN\"") && Contains("\"MSET") && !Contains("WARN") &&
                         !Contains("ERR"));
}

TEST_CASE_METHOD(Applications, "hiredis works") {
  finishes(command(kHiredisClient, server.port()));
}

TEST_CASE_METHOD(Applications, "redis-py works") {
  finishes(PythonPackage(kDebianPython).script("redis_py.py", server.port()));
}

TEST_CASE_METHOD(Applications, "a current redis-py works") {
  if (!has_current_python()) return;
  finishes(PythonPackage(current_python()).script("redis_py.py", server.port()));
}

TEST_CASE_METHOD(Applications, "redis-py's client-side cache serves reads until a key changes") {
  if (!has_current_python()) return;
  finishes(script(current_python(), "redis_py_cache.py"));
}

TEST_CASE_METHOD(Applications, "the JSON and Bloom methods of redis-py work, also in a handle") {
  if (!has_current_python()) return;
  const PythonPackage python(current_python());
  for (const int version : {2, 3})
    finishes(python.script("redis_py_types.py", server.port(), version));
}

TEST_CASE_METHOD(Applications, "the JSON and Bloom methods of node-redis work, also in a handle") {
  finishes(NodePackage({"redis"}).script("node_redis_types.js", server.port()));
}

TEST_CASE_METHOD(Applications, "ioredis works") {
  finishes(NodePackage({"ioredis"}).script("ioredis.js", server.port()));
}

TEST_CASE_METHOD(Applications, "node-redis works") {
  finishes(NodePackage({"redis"}).script("node_redis.js", server.port()));
}

TEST_CASE_METHOD(Applications, "BullMQ finishes each job once") {
  finishes(script("node", "node/bullmq.js"));
}

TEST_CASE_METHOD(Applications, "Celery finishes each job once") {
  finishes(script(kDebianPython, "celery_jobs.py"));
}

TEST_CASE_METHOD(Applications, "Sidekiq finishes each job once") {
  finishes(script("/usr/bin/ruby", "sidekiq_jobs.rb"));
}

}  // namespace cairn::test
