-- Turns a fresh interpreter's globals into the sandbox. Runs once, before any script.
local native, libraries, server, loader = ...

local error, pairs, rawget, setmetatable = error, pairs, rawget, setmetatable
local tostring, type, concat = tostring, type, table.concat

local function merge(into, from)
  for name, value in pairs(from) do into[name] = value end
  return into
end

local function refuse_write() error("Attempt to modify a readonly table", 2) end

local strict = {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
}

-- Scripts see each shared table through an empty one. The functions that would get past its
-- metatable look for `__sealed`.
local blank = {}
local function seal(contents, view)
  local metatable = { __index = contents, __newindex = refuse_write, __metatable = blank, __sealed = true }
  return setmetatable(view or {}, metatable), metatable
end
seal({}, blank)

local globals = {}
for name in ("_VERSION assert error gcinfo getmetatable ipairs rawequal select tonumber tostring type"):gmatch("%S+") do
  globals[name] = _G[name]
end
globals.loadstring, globals.unpack = native.loadstring, native.unpack
globals.next, globals.pairs = native.guard_next(next), native.guard_pairs(next)
globals.rawget = native.guard_rawget(rawget)
globals.rawset, globals.setmetatable = native.guard_write(rawset), native.guard_write(setmetatable)

-- An error reply that is caught becomes its text.
local pcall = pcall
local function caught(succeeded, ...)
  if not succeeded and type((...)) == "table" and type(rawget((...), "err")) == "string" then
    return false, rawget((...), "err")
  end
  return succeeded, ...
end
function globals.pcall(...) return caught(pcall(...)) end

-- Lua would run the handler of a kill with the hook off, where nothing could stop it.
local xpcall, is_aborted = xpcall, native.is_aborted
function globals.xpcall(body, handler)
  return xpcall(body, function(failure)
    if is_aborted() then return failure end
    return handler(failure)
  end)
end

local loadstring = native.loadstring
function globals.load(read, name)
  local pieces = {}
  for piece in read do
    if piece == "" then break end
    pieces[#pieces + 1] = piece
  end
  return loadstring(concat(pieces), name or "=(load)")
end

-- Garbage counts towards the memory limit, so the collector is more eager than Lua's default. It is
-- shared, so no script may stop or tune it.
local collectgarbage = collectgarbage
local tuning = { stop = 0, restart = 0, setpause = 170, setstepmul = 400 }
collectgarbage("setpause", tuning.setpause)
collectgarbage("setstepmul", tuning.setstepmul)
function globals.collectgarbage(option, ...) return tuning[option] or collectgarbage(option, ...) end

local create, resume = coroutine.create, native.guard_resume(coroutine.resume)
local function resumed(succeeded, ...)
  if not succeeded then error((...), 0) end
  return ...
end
coroutine.resume = resume
function coroutine.wrap(body)
  local thread = create(body)
  return function(...) return resumed(resume(thread, ...)) end
end

-- A sort can take quadratic time, and can be killed only while it calls Lua code.
local sort = table.sort
local function less(a, b) return a < b end
function table.sort(items, order)
  if type(items) == "table" and #items > 20000 then
    local given = order
    order = given and function(a, b) return given(a, b) end or less
  end
  return sort(items, order)
end
table.insert = native.guard_insert(table.insert)

merge(string, libraries.string)
string.gfind, string.gsub = string.gmatch, native.bind_gsub(function(from, key) return from[key] end)
merge(math, libraries.math)

merge(libraries, { coroutine = coroutine, math = math, os = { clock = os.clock }, string = string, table = table })
for name, library in pairs(libraries) do globals[name] = seal(library) end
getmetatable("").__metatable = seal({ __index = globals.string })

local function with_server(into, functions)
  into.redis = seal(functions)
  into.server = into.redis
  return setmetatable(into, strict)
end

local view, metatable = seal(with_server(globals, server))
globals._G = view
return { view, metatable, globals, with_server({}, setmetatable(loader, strict)) }
