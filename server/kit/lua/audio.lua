-- A phone's session descriptions (RFC 3264). It has one stream of audio, and sends no packet.
local audio = {}

local MIRROR = { sendonly = "recvonly", recvonly = "sendonly", inactive = "inactive" }
local OFFER = "m=audio %d RTP/AVP 0 8\r\na=sendrecv\r\n"

local function answer_streams(offer, port)
  local streams, has_audio = "", false
  local direction = "sendrecv"
  for name, mirrored in pairs(MIRROR) do
    if offer:find("\na=" .. name) then direction = mirrored end
  end
  for kind, offered_port, profile, format in offer:gmatch("\nm=(%S+) (%d+)%S* (%S+) (%S+)") do
    local is_taken = kind == "audio" and offered_port ~= "0" and not has_audio
    streams = streams .. ("m=%s %d %s %s\r\n"):format(kind, is_taken and port or 0, profile, format)
    if is_taken then streams, has_audio = streams .. "a=" .. direction .. "\r\n", true end
  end
  return streams
end

-- Returns a function for one call, which gives an offer, or the answer to one.
function audio.new(ip, number)
  local port, version, latest = 4000 + 2 * (number % 30000), 0, nil
  return function(offer)
    local streams = offer and answer_streams(offer, port) or OFFER:format(port)
    if streams ~= latest then version, latest = version + 1, streams end
    return ("v=0\r\no=- %d %d IN IP4 %s\r\ns=-\r\nc=IN IP4 %s\r\nt=0 0\r\n"):format(number, version, ip, ip) .. streams
  end
end

return audio
