<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls the dating service, and logs what becomes of the call. With "cancels" set, it cancels when it hears ringing,
     or with "hesitates" a little later, and hangs up if the answer comes all the same. SIPp drops what arrives between
     two steps, so this is for UDP, where that is sent again. -->
<scenario name="dating">
  <Global variables="cancels,hesitates"/>
  <send retrans="500"><![CDATA[
    INVITE sip:dating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[local_port]-[call_number]
    From: <sip:caller@[domain]>;tag=[call_number]
    To: <sip:dating@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:caller@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=[local_port]-[call_number] 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [media_port] RTP/AVP 0
  ]]></send>

  <label id="listen"/>
  <recv response="100" optional="true" next="listen"/>
  <recv response="180" optional="true" next="ringing"/>
  <recv response="480" optional="true" next="refused"/>
  <recv response="487" optional="true" next="refused"/>
  <recv request="BYE" optional="true" next="bye"/>
  <recv response="200" next="success">
    <action>
      <ereg regexp="[0-9]{4}-[0-9]+" search_in="body" assign_to="partner"/>
    </action>
  </recv>

  <label id="ringing"/>
  <pause condexec="hesitates" milliseconds="300"/>
  <send condexec="cancels" next="listen"><![CDATA[
    CANCEL sip:dating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[local_port]-[call_number]
    From: <sip:caller@[domain]>;tag=[call_number]
    To: <sip:dating@[domain]>
    Call-ID: [call_id]
    CSeq: 1 CANCEL
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>

  <label id="success"/>
  <nop next="answered" test="partner"/>
  <nop next="listen"/>

  <label id="answered"/>
  <nop><action><log message="[local_port]-[call_number] answered [$partner]"/></action></nop>
  <send><![CDATA[
    ACK sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <nop next="hang_up" test="cancels"/>
  <nop next="listen"/>

  <label id="hang_up"/>
  <send retrans="500"><![CDATA[
    BYE sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <recv request="BYE" optional="true" next="bye"/>
  <recv response="481" optional="true" next="end"/>
  <recv response="200" next="end"/>

  <label id="refused"/>
  <send><![CDATA[
    ACK sip:dating@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[local_port]-[call_number]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Max-Forwards: 70
    Content-Length: 0
  ]]></send>
  <nop next="end"><action><log message="[local_port]-[call_number] refused -"/></action></nop>

  <label id="bye"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <nop><action><log message="[local_port]-[call_number] left -"/></action></nop>

  <label id="end"/>
  <nop/>
</scenario>
