// A sound shared library that has nothing to do with Cairn.
extern "C" [[gnu::visibility("default")]] int answer() {
  return 42;
}
